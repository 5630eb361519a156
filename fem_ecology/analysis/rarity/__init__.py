"""What `persist` needs: who is rare, how the landscape changes in time, and the growth that follows."""
