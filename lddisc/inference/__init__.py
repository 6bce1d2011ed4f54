"""Derivatives, bases, normal equations, model selection and parametric families."""
