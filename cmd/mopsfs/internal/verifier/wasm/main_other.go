//go:build !js

package main

import "log"

func main() { log.Fatal("this program runs in a browser; make builds the page around it") }
