"""Compiled inner loops, behind checked Python interfaces."""
