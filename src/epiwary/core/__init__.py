"""What every layer needs: errors, results, files, time budgets and progress."""
