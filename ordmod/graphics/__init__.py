"""Plots of frames that other layers computed. matplotlib is imported on first use."""
