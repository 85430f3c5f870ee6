"""The public Result and Verification, and their JSON form."""
