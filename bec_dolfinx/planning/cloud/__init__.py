"""Rough pictures of the gas, which size its box."""
