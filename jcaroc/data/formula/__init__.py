"""Formulas: from their text to a design matrix. No part of one is ever run as Python."""
