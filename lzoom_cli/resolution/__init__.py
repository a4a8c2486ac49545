"""Dillon, Fainman and Wang's resolution: the most compact mean that a posterior pins down.

    minimise w.c   over c >= 0, sum(c) = 1,   subject to   max_S c.x - min_S c.x <= delta

S is the set of images with `F(x) <= F(x*) - ln f`, and w the squared distance from the point.

`posterior` states F, `interior` finds x*, `plausible` describes S and proves bounds on it,
`splitting` moves towards its extreme images, `simplex` chooses c, and `search` runs them in turn.
"""
