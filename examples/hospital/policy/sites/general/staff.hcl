directory "staff" {
  file    = "staff.csv"
  columns = { id = "Login", departments = "Department" }
}
