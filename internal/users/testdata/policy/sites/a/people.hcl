role "consultant" { inherits = ["clinician"] }

user "ada@a" { roles = ["consultant"] }
user "núria@a" { roles = [] }

# A directory may list a visitor, who cannot sign in here.
user "ben@b" { roles = ["clinician"] }
