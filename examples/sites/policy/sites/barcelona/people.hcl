user "nuria@barcelona" { roles = ["clinician"] }
