"""From draws to checks, the report and exports."""
