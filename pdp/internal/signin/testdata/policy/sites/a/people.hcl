role "consultant" { inherits = ["clinician"] }

subject {
  attributes = { pay_band = optional(number) }
}

user "ada@a" {
  roles      = ["consultant"]
  attributes = { pay_band = 9 }
}
user "núria@a" { roles = [] }

# A directory may list a visitor, who cannot sign in here.
user "ben@b" { roles = ["clinician"] }

user "sam@a" { attributes = { status = "suspended" } }
user "wes@a" { attributes = { status = "watched" } }
user "cleo@a" { attributes = { status = "cleared" } }
user "oda@a" { attributes = { status = "odd" } }
user "mem@a" {
  roles      = ["clinician"]
  attributes = { member = true }
}
