from pwagp.methods.pwa import OPTIONS as OPTIONS
from pwagp.methods.pwa import condition as condition
from pwagp.methods.pwa import learn as learn
