"""What runs the notebooks and reads their results: the `rlbp` command.

cli.py                   the command's arguments
sources.py, settings.py  reading a notebook, and a file of parameters
runner.py                running a notebook with papermill, and storing what it made
claims.py, findings.py   the paper's claims, and what the tables show about each
report.py, verdicts.py   the gallery and the verdicts
supplement.py            the site
site_pages.py            the notebooks and the equations' code, as pages of that site
printed.py               the PDF

compendium/__init__.py follows a parameter's value from the command to the manifest.
"""
