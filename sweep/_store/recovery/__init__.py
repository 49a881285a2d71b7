"""Stores that are damaged, were written by an earlier release, or were copied by other programs.

Nothing here changes what is read from a sound store of the present format.
"""
