"""One part's problem for each task: picklable, so that it can be solved wherever it is sent."""
