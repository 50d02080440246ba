# Files under sites/general/ are one hospital's own layer, and its rules come
# before the network's. For another hospital, add another folder under sites/.

# The directory says which roles the hospital's own people hold.
user "ada@general" { roles = ["clinician"] }

policy_set "records" {
  permit "university_study" {
    description   = "The hospital has agreed to the university's study."
    organisations = ["university"]
    roles         = ["researcher"]
    resource      = "record"
    operations    = ["read"]
    when          = context.purpose == "research"
  }
}
