user "ben@b" { roles = ["clinician"] }
