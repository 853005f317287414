"""From votes to results: screening, statistics, reports and exports."""
