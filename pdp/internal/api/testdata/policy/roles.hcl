function_role "reader" {
  needs = { record = ["read", "read"] } # An operation that is named twice is decided once.
}

function_role "librarian" {
  needs = { record = ["list", "read"] }
}
