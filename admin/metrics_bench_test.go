package admin

import (
	"net/http/httptest"
	"testing"

	"github.com/gin-gonic/gin"
)

// The difference between the two is what counting costs a request.
func BenchmarkCounting(b *testing.B) {
	gin.SetMode(gin.ReleaseMode)
	router := gin.New()
	router.GET("/without", func(*gin.Context) {})
	router.GET("/with", newMetrics().count, func(c *gin.Context) { c.Set(operationKey{}, "getRoot") })
	for _, name := range []string{"without", "with"} {
		b.Run(name, func(b *testing.B) {
			request, answer := httptest.NewRequest("GET", "/"+name, nil), httptest.NewRecorder()
			b.ReportAllocs()
			for b.Loop() {
				router.ServeHTTP(answer, request)
			}
		})
	}
}
