"""Chooses who takes which slot, on the least delta-v of each pair."""
