package server

import "net/http"

func (s *Server) authzenRoutes(mux *http.ServeMux) {}
