route "GET /units/{unit}/records/{id}" {
  resource      = "record"
  id            = path.id
  operation     = "read"
  attributes    = { unit = path.unit }
  context       = { purpose = query.purpose }
  where         = { id = "r[1-9][0-9]*" }
  backend_meets = ["anonymise"]
}

route "DELETE /units/{unit}/records/{id}" {
  resource   = "record"
  id         = path.id
  operation  = "delete"
  attributes = { unit = path.unit }
  where      = { id = "r[1-9][0-9]*" }
}

route "GET /units/{unit}/records/export" {
  resource  = "unit"
  id        = path.unit
  operation = "export"
}

route "GET /health" {
  public = true
}
