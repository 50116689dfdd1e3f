"""Tests of restrictions on the relations and their loadings."""
