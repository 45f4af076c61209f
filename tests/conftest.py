from hpcgaps._parallel.threads import limit_threads

limit_threads()


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="compare with quadrature on the whole grid of sources")
