"""Anyone's estimators, fitted on folds that hold out whole clusters."""
