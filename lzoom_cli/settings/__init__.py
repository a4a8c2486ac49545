"""Every setting, declared once with its check and its help: a command's flag, a task's keyword.

`commands` lists what each command takes. Nothing here imports NumPy, so `--help` is quick.
"""
