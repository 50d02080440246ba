user "eve@edinburgh" { roles = ["clinician"] }
