echo false
