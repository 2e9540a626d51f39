"""What users write: formulas, tables, mesh files and quantities with units."""
