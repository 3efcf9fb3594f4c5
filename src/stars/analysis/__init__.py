"""From stored runs to profiles, tables, figures and the report."""
