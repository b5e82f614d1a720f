"""Read data files into frames, and write files safely.

A reader's error message continues "Cannot read 'name': ", which `reading.error_context` adds.
"""
