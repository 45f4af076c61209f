from hpcgaps._parallel.process import limit_threads

limit_threads()
