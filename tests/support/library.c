#include <assert.h>

#define KBRS_ASSERT assert
#define KOOPBRS_IMPLEMENTATION
#include "../../koopbrs.h"
