"""Gaussian mixtures whose clusters are born, move and die."""
