user "cy@c" { roles = ["clinician"] }
