"""What every solver needs, and no part of the method. The files can be read in any order.

types.py       names for the types in signatures
checks.py      checks of arguments, and limits on memory
labels.py      values given by vertex or edge label
parallel.py    threads and executors
pickling.py    sending work to other processes
progress.py    progress bars
display.py     how a result is shown
atomic.py      writing a file in one step
imagefiles/    reading and writing pictures
"""
