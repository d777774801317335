"""Dynamical correlation functions from Lanczos recursions on matrix product states."""
