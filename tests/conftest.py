from hpcgaps._parallel.threads import limit_threads

limit_threads()
