"""A study's design: who was sampled and how, whose status is known, and what follows for weights and errors.

Nothing outside this folder tests for clusters, strata, weights, counts or follow-up. It asks a `StudyDesign`.
"""
