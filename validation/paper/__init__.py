"""The results of Baghi et al. 2019, made again."""
