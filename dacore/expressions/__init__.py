"""Typed formulas, for models and operators alike: parse, differentiate, generate."""
