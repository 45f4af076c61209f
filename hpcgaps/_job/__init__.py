"""This package runs a job, which starts or resumes a run and carries it on until it ends or is stopped."""
