"""The I-step: draws of the missing samples, given the samples around them."""
