"""What runs the notebooks and reads their results: the `rlbp` command.

cli.py                   the command's arguments
sources.py, settings.py  reading a notebook, and a file of parameters
runner.py                running a notebook with papermill, and storing what it made
gallery.py               the page of all the figures in a results folder
supplement.py            calling Sphinx, which docs/conf.py configures

compendium/__init__.py follows a parameter's value from the command to the manifest.
"""
