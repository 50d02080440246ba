user "ada@birmingham" { roles = ["clinician"] }
