"""Territories, fibres, recruitment, discharges and force."""
