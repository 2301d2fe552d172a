"""The flexible model: one group or several, which may bend, fan, skew and have heavy tails."""
