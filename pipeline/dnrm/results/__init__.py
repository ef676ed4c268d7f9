"""What all models' results have in common."""
