"""Monte Carlo campaigns. The public names are in `guidance`.

`runner`, `tasks`, `statistics`, `checkpoint` and `identity` serve any kind of sample. The other
modules say what a sample of a formation is.
"""
