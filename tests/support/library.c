#define KOOPBRS_IMPLEMENTATION
#include "../../koopbrs.h"
