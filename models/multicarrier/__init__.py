"""Carriers that are packed in time and in frequency, and their detectors."""
