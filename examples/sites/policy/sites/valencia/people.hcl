user "pau@valencia" { roles = ["clinician"] }
