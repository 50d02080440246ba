# A request is denied unless a rule permits it.

policy_set "records" {
  # Every selector that is given must match, and "when" must be true.
  permit "own_patients" {
    roles    = ["clinician"]
    resource = "record"
    when     = subject.id == resource.physician
  }

  # A site may override this deny with a permit of its own...
  deny "research" {
    description = "Research needs the holding hospital's agreement."
    resource    = "record"
    when        = context.purpose == "research"
  }

  # ...but not a mandatory one.
  deny "withdrawn" {
    description = "The patient has withdrawn consent."
    mandatory   = true
    resource    = "record"
    when        = resource.withdrawn
  }

  # An obligation travels with every allowed decision that it matches.
  obligation "anonymise_offsite" {
    resource = "record"
    when     = subject.organisation != site.id
    action   = "anonymise"
  }
}
