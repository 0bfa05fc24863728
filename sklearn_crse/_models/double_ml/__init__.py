"""Double machine learning: learners take out the controls, and a regression does the rest."""
